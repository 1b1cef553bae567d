"""What is fitted under the null hypothesis."""
