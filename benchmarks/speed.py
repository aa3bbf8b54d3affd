"""Time ctlit in units of the baseline, measured in the same run."""

from baseline import PANEL, TRUTH, baseline, seconds

import ctlit

unit, game = baseline(), ctlit.entry_exit(7, 5)
print(f"One baseline evaluation: {unit:.3f} s")
for name, work in {
    "7 x 5 solve": lambda: ctlit.solve(game, TRUTH),
    "7 x 5 score": lambda: ctlit.score(game, TRUTH, PANEL),
    "7 x 5 fit from the far start": lambda: ctlit.fit(game, PANEL),
}.items():
    print(f"{name:<32}{seconds(work) / unit:.3f}")
