"""How people travel on a network: assignment by headways, routing by the clock, and estimation."""
