"""The pages for a browser. They call what the JSON routes call."""
