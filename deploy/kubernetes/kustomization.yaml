apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [pickers.yaml, locator.yaml]
configMapGenerator:
  - name: onsetd
    files: [onsetd.toml]
images:
  # Set newName to where you have pushed the image.
  - {name: onsetd, newName: onsetd, newTag: 0.2.0}
