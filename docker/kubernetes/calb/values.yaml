# docs/containers.md shows how these are used.

# The image that docker/Dockerfile builds. None is published, so push yours and name it here.
image:
  repository: calb
  # Quote a tag such as "1.10" or "007", which YAML would read as another number.
  tag: latest
  pullPolicy: IfNotPresent
imagePullSecrets: []

token:
  # A Secret of yours with the key `token`. Without one, the first install makes a random token.
  existingSecret: ""

balancer:
  replicas: 2
  policy: calb-entity
  threads: 2
  service:
    type: ClusterIP
    port: 80
  # Servers that do not register themselves, as HOST:PORT. Name a headless Service, so that the
  # balancer sees each pod behind it.
  backends: []
  # The text of a TOML file of further settings.
  config: ""
  resources:
    requests: { cpu: 100m, memory: 128Mi }

# The auction site. Switch it off to install the balancer alone.
site:
  enabled: true
  replicas: 3
  scale: small
  cacheSize: 33%
  cooperative: true
  threads: 2
  # Further flags of `calb appserver`.
  extraArgs: []
  resources:
    requests: { cpu: 100m, memory: 128Mi }

# The site's database. Without either of these, the chart runs a PostgreSQL of its own.
database:
  url: ""
  # A Secret of yours with the key `url`.
  existingSecret: ""
  # A Secret of yours with the key `ca.crt`, if no public CA signed the database's certificate.
  caSecret: ""

# That PostgreSQL. It is for trying things out: it has no standby and no backup.
postgres:
  image: postgres:15-bookworm
  pullPolicy: IfNotPresent
  # The database takes this on its first start. Without one, the first install makes a random one.
  password: ""
  # The id of the user `postgres` in that image.
  runAsUser: 999
  storage: 2Gi
  # The cluster's default class, if this is empty.
  storageClass: ""
  resources:
    requests: { cpu: 100m, memory: 384Mi }

# The seeding and the comparison.
jobs:
  resources:
    requests: { cpu: 100m, memory: 128Mi }

compare:
  # Flags of `calb compare`.
  args: []
