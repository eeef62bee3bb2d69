"""What runs on a node: Gaussian algebra, models, filters, consensus and programs."""
