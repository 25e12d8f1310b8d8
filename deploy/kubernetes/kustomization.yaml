apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [configmap.yaml, deployment.yaml, redis.yaml, service.yaml]

# Where you pushed the image.
images:
  - {name: bpgate, newName: bpgate, newTag: 0.1.0}

# The Secrets are made from files in this folder, which git ignores.
secretGenerator:
  - name: bpgate-keys
    files: [keys.json]
    # With a fixed name, new keys are reloaded and no pod restarts.
    options: {disableNameSuffixHash: true}
  - name: bpgate-redis
    files: [redis-password]
    options: {disableNameSuffixHash: true}
