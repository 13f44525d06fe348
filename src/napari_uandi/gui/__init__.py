"""The napari plugin. `layers` needs no Qt; the rest shows what the other packages compute."""
