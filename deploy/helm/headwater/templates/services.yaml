apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "headwater.labels" . | nindent 4 }}
    app.kubernetes.io/component: pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "headwater.selector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 50051}
    - {name: http, port: 8080}
{{- $seen := dict }}
{{- range $index, $port := .Values.ports }}
{{- $name := printf "%s-%s" $.Release.Name $port.name }}
{{- if hasKey $seen $name }}{{ fail (printf "two ports have the name %s" $port.name) }}{{ end }}
{{- if gt (len $name) 63 }}{{ fail (printf "the Service name %s is longer than 63 characters" $name) }}{{ end }}
{{- $_ := set $seen $name true }}
{{- $feed := include "headwater.feed" (list $ $index) }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "headwater.labels" $ | nindent 4 }}
    app.kubernetes.io/component: port
  annotations: {{- toYaml $.Values.service.annotations | nindent 4 }}
spec:
  type: {{ $.Values.service.type }}
  # A pod with one failed port is not ready, and still serves its others.
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: {{ $.Release.Name }}-{{ div $index $.Values.portsPerPod }}
  ports:
    - {name: grpc, port: 50051}
    - {name: http, port: 8080}
    {{- if regexMatch "^(udp|tcp-listen)://" $feed }}
    - name: feed
      protocol: {{ hasPrefix "udp" $feed | ternary "UDP" "TCP" }}
      port: 4991
      targetPort: {{ splitList ":" $feed | last }}
    {{- end }}
{{- end }}
