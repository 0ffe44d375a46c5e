"""Small compiled steps that the methods share."""
