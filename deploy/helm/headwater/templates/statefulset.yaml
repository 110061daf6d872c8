{{- $tls := .Values.tls.secretName }}
{{- $access := .Values.access.secretName }}
{{- if not (or .Values.insecure (and $tls (or $access .Values.tls.clientCertificates))) }}
{{- fail "set tls.secretName with access.secretName or tls.clientCertificates, or else insecure=true" }}
{{- end }}
{{- $resources := deepCopy (.Values.resources | default dict) }}
{{- if .Values.gpu.enabled }}
{{- $resources = merge $resources (dict "limits" (dict .Values.gpu.resource 1)) }}
{{- end }}
{{- $scheme := empty $tls | ternary "HTTP" "HTTPS" -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "headwater.labels" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name }}
  replicas: {{ len (chunk (int .Values.portsPerPod) .Values.ports) }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "headwater.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "headwater.labels" . | nindent 8 }}
      annotations:
        checksum/ports: {{ include "headwater.shards" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      automountServiceAccountToken: false
      # A thousand Services would put many thousands of variables in each pod.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      {{- if and .Values.gpu.enabled .Values.gpu.runtimeClassName }}
      runtimeClassName: {{ .Values.gpu.runtimeClassName }}
      {{- end }}
      imagePullSecrets: {{- toYaml .Values.imagePullSecrets | nindent 8 }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      affinity: {{- toYaml .Values.affinity | nindent 8 }}
      containers:
        - name: headwater
          image: {{ printf "%s:%s" .Values.image.repository (toString (.Values.image.tag | default .Chart.AppVersion)) }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - serve
            - --config=/etc/headwater/ports/$(POD_NAME).toml
            - --listen=0.0.0.0:50051
            - --http=0.0.0.0:8080
            - --backend={{ .Values.backend }}
            - --threads={{ .Values.threads | default (min .Values.portsPerPod (len .Values.ports)) }}
            - --log-format={{ .Values.logFormat }}
            {{- if $tls }}
            - --tls-cert=/etc/headwater/tls/tls.crt
            - --tls-key=/etc/headwater/tls/tls.key
            {{- if .Values.tls.clientCertificates }}
            - --tls-client-ca=/etc/headwater/tls/ca.crt
            {{- end }}
            {{- end }}
            {{- if $access }}
            - --access=/etc/headwater/access/access
            {{- end }}
            {{- if .Values.insecure }}
            - --insecure
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            {{- if .Values.gpu.enabled }}
            # NVIDIA's runtime brings its Vulkan driver only with `graphics`.
            - {name: NVIDIA_DRIVER_CAPABILITIES, value: "graphics,compute,utility"}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ $scheme }}}
            timeoutSeconds: 5
          resources: {{- toYaml $resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: ports, mountPath: /etc/headwater/ports, readOnly: true}
            {{- if $tls }}
            - {name: tls, mountPath: /etc/headwater/tls, readOnly: true}
            {{- end }}
            {{- if $access }}
            - {name: access, mountPath: /etc/headwater/access, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}{{ toYaml . | nindent 12 }}{{ end }}
      volumes:
        - name: ports
          configMap: {name: {{ .Release.Name }}}
        {{- if $tls }}
        - name: tls
          secret: {secretName: {{ quote $tls }}, defaultMode: 0440}
        {{- end }}
        {{- if $access }}
        - name: access
          secret: {secretName: {{ quote $access }}, defaultMode: 0440}
        {{- end }}
        {{- with .Values.extraVolumes }}{{ toYaml . | nindent 8 }}{{ end }}
