"""`thermofuse browse`: a server's numeric tags, and a first config for them."""
