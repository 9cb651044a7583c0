name: morphchain
display_name: morphchain
contributions:
  commands:
    - id: morphchain.stained_tissue
      title: Load the stained tissue sample
      python_name: morphchain_napari.samples:stained_tissue
  sample_data:
    - command: morphchain.stained_tissue
      key: stained_tissue
      display_name: Stained tissue
