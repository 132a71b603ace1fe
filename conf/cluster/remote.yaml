# A Dask scheduler that is running already.
name: remote

# The scheduler, as tcp://host:8786 or tls://host:8786.
address: ???
# For mutual TLS: the certificate of the cluster's authority.
ca_file: null
# For mutual TLS: this client's certificate.
certificate: null
# The file of the certificate's key, unless it holds that too.
key: null
# How long to try to reach the scheduler.
connect_timeout: 15
# How long to go on without any worker.
wait: 120
