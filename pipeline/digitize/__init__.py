"""From the picture of a page to twelve leads in millivolts. The entry point is `stages.digitize`.

A threshold in this package whose source is not given was tuned on generated pages and on the reference
pages of docs/evaluation.md. None comes from a standard unless it says so.
"""
