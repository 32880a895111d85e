"""The search over a horizon: a shortest path through start times for each number of cycles, which a solver finishes.

`counts` decides which numbers to solve. `paths` ranks them on a coarse `network`, and `sharpening` refines each
in a `corridor`. Both weigh `arcs`: cycles priced by the model's formula or its `phases`, and by the user's `rules`.
"""
