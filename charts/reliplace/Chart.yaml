apiVersion: v2
name: reliplace
description: Places microservices and their backups so that the whole service is most likely to stay up
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
