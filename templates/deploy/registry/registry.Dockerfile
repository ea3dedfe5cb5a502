FROM node:24-slim

# `meshctl scaffold --compose` or `--helm` supplies this folder.
COPY .meshctl /opt/meshctl

ENV PATH=/opt/meshctl/bin:$PATH NODE_ENV=production HOME=/tmp HOST=0.0.0.0 PORT=8000
USER 10001:10001
EXPOSE 8000
CMD ["meshctl", "registry", "run"]
