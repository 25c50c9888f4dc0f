# An i-vector for five hours of speech. Short pieces give the loadings more examples to learn from.
base: ../../../../conf/ivector.yaml
encoder: {components: 256, embedding_dim: 200}
objective: {frame_stride: 3, diagonal_iterations: 6, full_iterations: 2, iterations: 8, longest_seconds: 6}
