"""Four published ways to find the trace in the picture of one lead.

Each of `mishra`, `lewis`, `baydoun` and `wang` has a function `trace(crop) -> Trace`. docs/methods.md says
where they depart from their papers.
"""
