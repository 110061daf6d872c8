version: v2
lint:
  use:
    - STANDARD
  service_suffix: Receiver
breaking:
  use:
    - FILE
