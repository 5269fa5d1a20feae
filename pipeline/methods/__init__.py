"""Four published ways to find the trace in the picture of one lead.

Each of `mishra`, `lewis`, `baydoun` and `wang` has a function `trace(crop) -> Trace`. Each module says
where it departs from its paper. All four depart in these, for the reasons given:

- A lead's picture reaches to the rows above and below; ink that is not joined to its baseline is dropped,
  as is the neighbouring row's. The authors crop by hand, or have rows far apart.
- A column's height is the middle of its stroke, moved outwards at a peak. One pixel of a steep stroke is
  arbitrary, and the middle halves a narrow wave. Narrow R waves still read low.
"""
