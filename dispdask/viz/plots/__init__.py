"""HoloViews plots."""
