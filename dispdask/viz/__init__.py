"""HoloViews plots, the report and the dashboard."""
