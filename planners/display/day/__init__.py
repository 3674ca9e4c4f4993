"""The day's page: one HTML file that runs a plan in a phone's browser. Its script is in the folder `script`."""
