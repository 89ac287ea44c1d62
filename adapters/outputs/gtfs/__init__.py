"""Today's feed with a plan applied, as tables of text. Start with `exported_feed`."""
