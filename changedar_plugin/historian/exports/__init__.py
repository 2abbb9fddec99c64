"""From a file of readings, as a historian or a spreadsheet exported it, to points in time order."""
