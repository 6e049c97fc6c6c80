"""The MDP, the policy, its objective and inference."""
