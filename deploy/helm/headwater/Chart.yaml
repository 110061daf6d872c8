apiVersion: v2
name: headwater
description: Cable upstream receivers, with their ports sharded over a StatefulSet
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.28.0-0"
