"""The search over a horizon: a shortest path through start times for each number of cycles, which a solver finishes.

`counts` decides which numbers to solve, and asks `paths`. That builds on a `ranking` over a coarse `network`, or by
`shooting`, and on `sharpening`, which refines a path in a `corridor`. All weigh `arcs`: cycles priced by the model's
formula or its `phases`, and by the `terms` of the user's `rules`.
Paths hold the `shared` `variables`, which are scanned. Start times that the user has `fixed` need no paths.
"""
