{{- define "headwater.selector" -}}
app.kubernetes.io/name: headwater
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "headwater.labels" -}}
{{ include "headwater.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* The address of a port's feed within its pod. Takes the root and the port's index. */}}
{{- define "headwater.feed" -}}
{{- $values := (first .).Values }}
{{- $own := printf "udp://0.0.0.0:%d" (add 4991 (mod (last .) $values.portsPerPod)) }}
{{- (index $values.ports (last .)).feed | default $values.portDefaults.feed | default $own }}
{{- end }}

{{/* One file for each pod, under the pod's name. JSON's scalars are TOML's too. */}}
{{- define "headwater.shards" -}}
{{- range $index, $port := .Values.ports }}
{{- if eq (mod $index $.Values.portsPerPod) 0 }}
{{ $.Release.Name }}-{{ div $index $.Values.portsPerPod }}.toml: |
{{- end }}
  [[port]]
{{- $keys := deepCopy $.Values.portDefaults }}
{{- range $key, $value := $port }}{{ $_ := set $keys $key $value }}{{ end }}
{{- range $key, $value := set $keys "feed" (include "headwater.feed" (list $ $index)) }}
  {{ $key }} = {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}
