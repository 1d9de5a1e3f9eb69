"""Configuration and metadata, resolved into one frozen description of each station."""
