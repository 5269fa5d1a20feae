"""From the picture of a page to twelve leads in millivolts. The entry point is `stages.digitize`."""
