base: ../../../conf/ivector.yaml
