# Parameters and defaults: gridrisk solve model=reactions --describe
name: reactions
