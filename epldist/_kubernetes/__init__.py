"""A study's Kubernetes manifests, and the small programs that their pods run."""
