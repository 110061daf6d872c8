# Build the image from deploy/Containerfile, and push it to your registry.
image:
  repository: headwater
  tag: ""  # The chart's appVersion, if empty.
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The first `portsPerPod` go to pod 0, the next to pod 1, and so on. Add new ones at the end, so that none moves.
# The keys are those of a [[port]] table. A name must be a DNS label, as it also names the port's Service.
# A port with no `feed` takes VITA 49 packets at its Service, on UDP port 4991.
ports:
  - name: node-1
portsPerPod: 4
# Keys that every port gets unless it has its own.
portDefaults: {}

# cpu, gpu or auto.
backend: auto
# 0 gives each of a pod's ports one thread.
threads: 0
logFormat: json

# Of the Service for each port. LoadBalancer lets feeds and clients in from outside the cluster.
service:
  type: ClusterIP
  annotations: {}

tls:
  # A Secret with tls.crt and tls.key.
  secretName: ""
  # Clients with a certificate from the Secret's ca.crt may read.
  clientCertificates: false
access:
  # A Secret whose key `access` is the access file.
  secretName: ""
# Run without TLS or without credentials.
insecure: false

# For a pod of four full ports.
resources:
  requests:
    cpu: "6"
    memory: 512Mi
  limits:
    memory: 1Gi

gpu:
  enabled: false
  resource: nvidia.com/gpu
  runtimeClassName: ""

serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
  # Added to the endpoint: `authorization` and `tlsConfig` go here.
  endpoint: {}

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
# For recordings and plans.
extraVolumes: []
extraVolumeMounts: []
