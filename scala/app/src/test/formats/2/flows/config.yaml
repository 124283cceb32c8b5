data_source: {missing_values: ['-999', Unknown]}
encoder: {bins: 2, thresholds: 6, columns: {port: {type: category}, peer: {type: category}}}
training: {model_type: mlp, epochs: 12, batch_size: 32, num_processes: 1, threads: 1, importance_rows: 0, max_false_alarm_rate: 0.15}
model_params: {default: {hidden_size: 8, num_layers: 1}}
