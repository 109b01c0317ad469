"""PyTensor graphs as programs for one precompiled machine, so that no model is ever compiled.

`lowering` writes a graph on a `tape`, `gradients` adds its reverse pass, `linking` lays it out in
memory, and the `machine` runs it. `functions` is the way in.
"""
