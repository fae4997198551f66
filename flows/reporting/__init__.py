"""Tells people and other systems how a flow run goes."""
