# Every key that the configs of the PyTorch pipeline have. Such a file must load unchanged.
project_name: ids
active_storage: alluxio

data_source:
  base_path: "alluxio://cache:19998/netflow"
  train_path: "{base_path}/train_df.parquet"
  test_path: "{base_path}/test_df.parquet"
  label_indexer_path: "{base_path}/label_indexer"
  temp_dir: "alluxio://cache:19998/scratch"

artifact_storage:
  output_dir: "hdfs://namenode:9000/runs"

training:
  model_type: lstm
  epochs: 60
  batch_size: 512
  num_processes: 6
  learning_rate: 0.002
  scheduler: {enabled: true, patience: 4, factor: 0.2, min_lr: 1.0e-06}

model_params:
  default: {hidden_size: 96, num_layers: 2, dropout: 0.25}
  rnn: {hidden_size: 48, num_layers: 1, dropout: 0.1}
  gru: {dropout: 0.1}
  lstm: {hidden_size: 192, dropout: 0.1}
  transformer: {hidden_size: 128, num_layers: 4, dropout: 0.1, num_heads: 4, dim_feedforward: 256}

spark:
  master: yarn
  deploy_mode: cluster
  num_executors: 6
  executor_cores: 8
  executor_memory: 24G
  executor_memory_overhead: 3G
  driver_memory: 8G
  python_env: /opt/env/bin/python

spark-elastic:
  master: yarn
  deploy_mode: cluster
  dynamic_allocation_enabled: true
  shuffle_service_enabled: true
  dynamic_allocation_min_executors: 1
  dynamic_allocation_max_executors: 6
  executor_cores: 8
  executor_memory: 24G
  executor_memory_overhead: 3G
  driver_memory: 8G

spark-client:
  master: yarn
  deploy_mode: client
  num_executors: 1
  executor_cores: 16
  executor_memory: 64G
  executor_memory_overhead: 8G
  driver_memory: 16G
