"""Turning drawn lines into a network, with streets, stops and headways."""
