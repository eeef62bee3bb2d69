"""Messages, link models, the link layer and its transports."""
