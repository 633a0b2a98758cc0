"""The four-factor surface of Hafner and Schmid (2005), and its daily fit."""
