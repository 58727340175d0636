"""Which experiments to make next, and replaying a campaign to see what that is worth."""
