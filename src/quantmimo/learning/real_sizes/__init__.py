"""The policy at real sizes, whose state is the mix of users that each chain estimates."""
