"""What only cities need: lines whose two ways differ, estimated moves, and districts."""
