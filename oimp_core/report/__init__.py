"""Reports, and the parts of them that the web page shows too."""
