"""Pictures of networks and of link values by day."""
