# After a change: kubectl rollout restart statefulset/wearline
apiVersion: v1
kind: ConfigMap
metadata:
  name: wearline
data:
  wearline.toml: |
    data_dir = "/var/lib/wearline"

    [http]
    listen = "0.0.0.0:8080"
    token = "${WEARLINE_TOKEN}"

    [kafka]
    brokers = "kafka:9092"

    # Each instance stores every message and repeats are dropped. docs/guarantees.md has ways to divide the topics.
    [[source]]
    kind = "mqtt"
    url = "mqtt://mosquitto:1883"
    username = "wearline"
    password = "${WEARLINE_MQTT_PASSWORD}"
    topics = ["plant/#"]

    # Partitions move between instances, so all of them need the same archive.
    [archive]
    path = "s3://wearline/archive"
    region = "eu-central-1"
    access_key_id = "${WEARLINE_S3_KEY_ID}"
    secret_access_key = "${WEARLINE_S3_SECRET}"

    # The film feed of `wearline simulate`. Describe your own machines here.
    [[parameter]]
    machine = "packer-*"
    element = "film-feed"
    name = "belt_slip"
    unit = "%"
    nominal = 0.5
    maintain_at = 6.0
    limit = 8.0
