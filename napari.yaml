name: napari-uandi
display_name: U-AnDi
