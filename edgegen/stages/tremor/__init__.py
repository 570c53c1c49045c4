"""Stream stages that split motion into a predicted voluntary part and tremor."""
