data_source: {window: {key: host, order_by: seen, length: 3}}
encoder: {bins: 2, thresholds: 6}
training: {model_type: gru, epochs: 12, batch_size: 32, num_processes: 1, threads: 1, importance_rows: 0, learning_rate: 0.03}
model_params: {default: {hidden_size: 8, num_layers: 1}}
