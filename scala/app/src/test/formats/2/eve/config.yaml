encoder: {bins: 2, thresholds: 6}
training: {model_type: mlp, epochs: 12, batch_size: 32, num_processes: 1, threads: 1, importance_rows: 0}
model_params: {default: {hidden_size: 8, num_layers: 1}}
