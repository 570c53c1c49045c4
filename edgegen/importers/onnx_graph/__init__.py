"""From an ONNX graph to stages. Importing these modules imports `onnx`, which takes a while."""
