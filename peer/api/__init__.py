"""The functions that programs call, through the names in `peer`."""
