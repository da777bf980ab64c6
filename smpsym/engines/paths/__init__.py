"""Drawing the paths of a process at random, by discrete-event simulation.

A `Dynamics` is a process in floats. For each batch of paths it makes a `SojournSampler`, which draws their stays, and
`batches.run` joins the batches into `Paths`. A new kind of process needs a `Dynamics` and a `SojournSampler`.

The sizes of lots, runs, trials and batches decide which random number goes to which stay. Changing one keeps the
distribution of the paths, but changes the history that a seed gives.
"""
