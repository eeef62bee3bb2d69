"""See the nodes agree as they get more rounds, and draw the rounds of one step to consensus.png.

The links lose packets, so the value that the nodes agree on is not quite the true average.
To watch the same network live in a browser: consensim run examples/harbour.toml --watch
"""

from pathlib import Path

import consensim

harbour = Path(__file__).with_name("harbour.toml")

print(f"{'rounds':>6}{'disagreement (m)':>18}")
for rounds in (1, 3, 10):
    result = consensim.run(harbour, {"consensus.rounds": rounds}, engine="inline")
    print(f"{rounds:6}{result.metrics['disagreement']:18.3f}")

result.plot("consensus").savefig("consensus.png")
print("Wrote consensus.png")
